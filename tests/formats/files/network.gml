graph [
  label "Swiss"
  node [
    id 0
    label "Z&#252;rich"
    Longitude 8.54
    Latitude 47.37
  ]
  node [
    id 1
    label "Genève"
    Longitude 6.14
    Latitude 46.2
  ]
  node [
    id 2
    label "NA"
    Longitude 7.45
    Latitude 46.95
  ]
  node [
    id 3
    label "001"
    Longitude 7.59
    Latitude 47.56
  ]
  edge [ source 0 target 1 capacity 2500 ]
  edge [ source 1 target 2 capacity 1000 ]
  edge [ source 2 target 3 capacity 1250.5 ]
  edge [ source 3 target 0 capacity 10000 ]
  edge [ source 0 target 2 capacity 400 ]
]
