model: Example Instruments CM40 Coriolis meter
protocol: modbus
parameters:
  flow:        {table: input, offset: 0, type: float32, order: CDAB, unit: m3/h}
  mass_flow:   {table: input, offset: 2, type: float32, order: CDAB, unit: t/h}
  density:     {table: input, offset: 4, type: float32, order: CDAB, unit: kg/m3}
  temperature: {table: input, offset: 6, type: float32, order: CDAB, unit: degC}
  total:       {table: input, offset: 8, type: float64, order: CDAB, unit: t}
  serial:      {table: input, offset: 20, type: uint32, order: CDAB, class: config, poll: 1h}
  damping:     {table: holding, offset: 10, type: uint16, scale: 0.1, unit: s, class: config}
