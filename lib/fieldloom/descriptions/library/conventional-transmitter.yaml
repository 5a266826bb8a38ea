model: Conventional transmitter
protocol: none
help: A 4-20 mA transmitter with no digital link. What is set at the device is recorded here by its users.
picture: transmitter

parameters:
  descriptor: {type: text, length: 200, label: Service}
  manufacturer: {type: text, length: 200, label: Manufacturer}
  model: {type: text, length: 200, label: Model}
  serial_number: {type: text, length: 64, label: Serial number, individual: true}
  date: {type: date, label: Date installed, individual: true}
  range_unit: {type: text, length: 64, label: Unit}
  upper_range: {label: Upper range value, help: The measurement at 20 mA., unit_from: range_unit}
  lower_range: {label: Lower range value, help: The measurement at 4 mA., unit_from: range_unit}
  damping: {label: Damping, unit: s, min: 0}
  transfer_function: {label: Transfer function, enum: {0: linear, 1: square root}}
  alarm_direction:
    label: Alarm direction
    help: Where the loop current goes when the device fails.
    enum: {0: high, 1: low}
  message: {type: text, label: Remarks}

menus:
  setup:
    label: Set-up
    items: [range_unit, lower_range, upper_range, damping, transfer_function, alarm_direction]
  identification:
    label: Identification
    items: [descriptor, manufacturer, model, serial_number, date, message]
