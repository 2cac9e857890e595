<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure>
  <nodes>
   <node id="Zürich"><coordinates><x>8.54</x><y>47.37</y></coordinates></node>
   <node id="Genève"><coordinates><x>6.14</x><y>46.2</y></coordinates></node>
   <node id="NA"><coordinates><x>7.45</x><y>46.95</y></coordinates></node>
   <node id="001"><coordinates><x>7.59</x><y>47.56</y></coordinates></node>
  </nodes>
  <links>
   <link id="L0">
    <source>Zürich</source><target>Genève</target>
    <preInstalledModule><capacity>2500</capacity></preInstalledModule>
   </link>
   <link id="L1">
    <source>Genève</source><target>NA</target>
    <preInstalledModule><capacity>1000</capacity></preInstalledModule>
   </link>
   <link id="L2">
    <source>NA</source><target>001</target>
    <preInstalledModule><capacity>1250.5</capacity></preInstalledModule>
   </link>
   <link id="L3">
    <source>001</source><target>Zürich</target>
    <preInstalledModule><capacity>10000</capacity></preInstalledModule>
   </link>
   <link id="L4">
    <source>Zürich</source><target>NA</target>
    <additionalModules><addModule><capacity>400</capacity></addModule></additionalModules>
   </link>
  </links>
 </networkStructure>
 <demands>
  <demand id="D0"><source>Zürich</source><target>Genève</target><demandValue> 1200 </demandValue></demand>
  <demand id="D1"><source>Genève</source><target>Zürich</target><demandValue> 300.25 </demandValue></demand>
  <demand id="D2"><source>Zürich</source><target>NA</target><demandValue> 500 </demandValue></demand>
  <demand id="D3"><source>001</source><target>Genève</target><demandValue> 75.5 </demandValue></demand>
  <demand id="D4"><source>NA</source><target>001</target><demandValue> 20 </demandValue></demand>
 </demands>
</network>
