<?xml version="1.0" encoding="UTF-8"?>
<network xmlns="http://sndlib.zib.de/network" version="1.0">
 <meta><unit>MBITPERSEC</unit></meta>
 <networkStructure><nodes/><links/></networkStructure>
 <demands>
  <demand id="D0"><source>Zürich</source><target>Genève</target><demandValue> 1200 </demandValue></demand>
  <demand id="D1"><source>Genève</source><target>Zürich</target><demandValue> 300.25 </demandValue></demand>
  <demand id="D2"><source>Zürich</source><target>NA</target><demandValue> 500 </demandValue></demand>
  <demand id="D3"><source>001</source><target>Genève</target><demandValue> 75.5 </demandValue></demand>
  <demand id="D4"><source>NA</source><target>001</target><demandValue> 20 </demandValue></demand>
 </demands>
</network>
