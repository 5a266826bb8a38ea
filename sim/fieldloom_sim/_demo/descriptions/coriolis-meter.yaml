model: Example Instruments CM40 Coriolis meter
protocol: modbus
picture: flow-meter
parameters:
  flow:        {table: input, offset: 0, type: float32, order: CDAB, unit: m3/h, label: Volume flow}
  mass_flow:   {table: input, offset: 2, type: float32, order: CDAB, unit: t/h, label: Mass flow}
  density:     {table: input, offset: 4, type: float32, order: CDAB, unit: kg/m3, label: Density}
  temperature: {table: input, offset: 6, type: float32, order: CDAB, unit: degC, label: Temperature}
  total:       {table: input, offset: 8, type: float64, order: CDAB, unit: t, label: Total}
  serial:
    table: input
    offset: 20
    type: uint32
    order: CDAB
    label: Serial number
    class: config
    poll: 1h
    individual: true
  damping:
    table: holding
    offset: 10
    type: uint16
    scale: 0.1
    label: Damping
    help: The time constant of the filter on both flows.
    unit: s
    min: 0
    max: 60
    class: config
    access: rw
menus:
  process: {label: Process, items: [flow, mass_flow, density, temperature, total]}
  setup: {label: Set-up, items: [damping, serial]}
