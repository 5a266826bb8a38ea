model: Conventional control valve
protocol: none
help: A valve whose positioner has no digital link. What is set at the device is recorded here by its users.
picture: valve
block_type: output

parameters:
  descriptor: {type: text, length: 200, label: Service}
  manufacturer: {type: text, length: 200, label: Manufacturer}
  model: {type: text, length: 200, label: Model}
  serial_number: {type: text, length: 64, label: Serial number, individual: true}
  date: {type: date, label: Date installed, individual: true}
  size: {type: text, length: 64, label: Nominal size}
  flow_coefficient: {label: Flow coefficient (Kv), unit: m3/h, min: 0}
  characteristic: {label: Characteristic, enum: {0: linear, 1: equal percentage, 2: quick opening}}
  fail_position:
    label: Fail position
    help: Where the valve goes without air or signal.
    enum: {0: closed, 1: open, 2: last}
  closed_current: {label: Current when closed, unit: mA, min: 0, max: 24}
  open_current: {label: Current when open, unit: mA, min: 0, max: 24}
  travel: {label: Rated travel, unit: mm, min: 0}
  supply_pressure: {label: Supply pressure, unit: bar, min: 0}
  stroke_time: {label: Stroke time, unit: s, min: 0}
  message: {type: text, label: Remarks}

menus:
  setup:
    label: Set-up
    items:
      - {label: Body, items: [size, flow_coefficient, characteristic, travel]}
      - {label: Actuator, items: [fail_position, closed_current, open_current, supply_pressure, stroke_time]}
  identification:
    label: Identification
    items: [descriptor, manufacturer, model, serial_number, date, message]
