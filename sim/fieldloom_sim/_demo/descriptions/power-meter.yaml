model: Notional Drives PM3 power meter
protocol: modbus
parameters:
  voltage:      {table: holding, offset: 3000, type: float32, unit: V}
  current:      {table: holding, offset: 3002, type: float32, unit: A}
  power:        {table: holding, offset: 3004, type: float32, unit: kW}
  power_factor: {table: holding, offset: 3006, type: float32}
  frequency:    {table: holding, offset: 3008, type: float32, unit: Hz}
  energy:       {table: holding, offset: 3200, type: uint64, scale: 0.001, unit: kWh}
  firmware:     {table: holding, offset: 100, type: string, length: 4, class: config, poll: 1h}
