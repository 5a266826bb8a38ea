model: Imaginary Radio WS4 weather station
protocol: modbus
parameters:
  temperature: {table: input, offset: 0, type: float32, order: DCBA, unit: degC}
  humidity:    {table: input, offset: 2, type: float32, order: DCBA, unit: "%"}
  pressure:    {table: input, offset: 4, type: float32, order: DCBA, unit: hPa}
  wind_speed:  {table: input, offset: 6, type: float32, order: DCBA, unit: m/s}
