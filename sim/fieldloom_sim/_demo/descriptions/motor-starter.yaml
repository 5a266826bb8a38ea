model: Notional Drives MS2 motor starter
protocol: modbus
picture: drive
block_type: output
parameters:
  running: {table: coil, offset: 0, type: bool, label: Running}
  tripped:
    table: discrete
    offset: 0
    type: bool
    label: Tripped
    status: {values: {true: {health: failure, text: The overload relay has tripped}}}
  current: {table: input, offset: 0, type: uint16, scale: 0.01, unit: A, no_value: [0xFFFF], label: Current}
  voltage: {table: input, offset: 1, type: uint16, scale: 0.1, unit: V, no_value: [0xFFFF], label: Voltage}
  starts:  {table: input, offset: 2, type: uint32, order: BADC, label: Starts}
  start_level: &level
    table: holding
    offset: 0
    type: uint16
    label: Start level
    help: The pump starts when the receiver is this full.
    unit: "%"
    min: stop_level + 5
    max: 95
    class: config
    access: rw
  stop_level:
    <<: *level
    offset: 1
    label: Stop level
    help: The pump stops when the level has fallen to this.
    min: 5
    max: start_level - 5
menus:
  motor: {label: Motor, items: [running, tripped, current, voltage, starts]}
  setup: {label: Level control, items: [start_level, stop_level]}
