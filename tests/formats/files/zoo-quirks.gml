Creator "a drawing program"
graph [
  Note "Two Springfields, a junction, parallel edges, a self-loop,
an island [far away], a leaf and missing speeds"
  node [ id 0 label "Springfield" Longitude -89.65 Latitude 39.8 ]
  node [ id 1 label "Springfield" Longitude -93.3 Latitude 37.2 ]
  node [ id 2 label "None" hyperedge 1 ]
  node [ id 3 label "Island" ]
  node [ id 4 label "AT&amp;T" ]
  edge [ source 0 target 1 LinkSpeed "10" LinkSpeedUnits "G" LinkSpeedRaw 10000000000.0 ]
  edge [ source 1 target 0 LinkSpeed "2.5" LinkSpeedUnits "G" LinkSpeedRaw 2500000000.0 ]
  edge [ source 1 target 2 id "e40" LinkLabel "Lit fibre" ]
  edge [ source 2 target 0 LinkSpeed "155" LinkSpeedUnits "M" ]
  edge [ source 2 target 2 ]
  edge [ source 2 target 4 ]
]
