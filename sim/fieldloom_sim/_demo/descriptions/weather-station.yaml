model: Imaginary Radio WS4 weather station
protocol: modbus
picture: meter
parameters:
  temperature: {table: input, offset: 0, type: float32, order: DCBA, unit: degC, label: Air temperature}
  humidity:    {table: input, offset: 2, type: float32, order: DCBA, unit: "%", label: Relative humidity}
  pressure:    {table: input, offset: 4, type: float32, order: DCBA, unit: hPa, label: Air pressure}
  wind_speed:  {table: input, offset: 6, type: float32, order: DCBA, unit: m/s, label: Wind speed}
menus:
  weather: {label: Weather, items: [temperature, humidity, pressure, wind_speed]}
