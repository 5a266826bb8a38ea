model: Notional Drives PM3 power meter
protocol: modbus
picture: meter
parameters:
  voltage:      {table: holding, offset: 3000, type: float32, unit: V, label: Voltage}
  current:      {table: holding, offset: 3002, type: float32, unit: A, label: Current}
  power:        {table: holding, offset: 3004, type: float32, unit: kW, label: Active power}
  power_factor: {table: holding, offset: 3006, type: float32, label: Power factor}
  frequency:    {table: holding, offset: 3008, type: float32, unit: Hz, label: Frequency}
  energy:       {table: holding, offset: 3200, type: uint64, scale: 0.001, unit: kWh, label: Energy}
  firmware:     {table: holding, offset: 100, type: string, length: 4, class: config, poll: 1h, label: Firmware}
menus:
  supply: {label: Supply, items: [voltage, frequency]}
  load: {label: Load, items: [current, power, power_factor, energy]}
  identification: {label: Identification, items: [firmware]}
