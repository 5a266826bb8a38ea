model: Notional Drives VS11 variable-speed drive
protocol: modbus
picture: drive
block_type: output
parameters:
  speed:             {table: input, offset: 0, type: uint16, unit: rpm, no_value: [0xFFFF], label: Speed}
  frequency:         {table: input, offset: 1, type: uint16, scale: 0.01, unit: Hz, no_value: [0xFFFF], label: Frequency}
  flow_setpoint:     {table: input, offset: 2, type: int16, scale: 0.01, unit: m3/h, no_value: [0x8000], label: Flow set point}
  motor_temperature: {table: input, offset: 3, type: int16, scale: 0.1, unit: degC, no_value: [0x8000], label: Motor temperature}
  state:
    table: input
    offset: 4
    type: uint16
    bit: 0-3
    label: State
    enum: {0: stopped, 1: accelerating, 2: at speed, 3: slowing}
  remote: {table: input, offset: 4, type: bool, bit: 9, label: Remote control}
  alarms:
    table: input
    offset: 5
    type: uint16
    label: Alarms
    flags: {0: fan worn, 1: heat sink hot, 2: test run}
    status:
      bits:
        0: {health: maintenance, text: The cooling fan is worn}
        1: {health: out_of_spec, text: The heat sink is too hot}
        2: {health: function_check, text: The drive is in a test run}
  running:
    table: coil
    offset: 0
    type: bool
    label: Run
    help: Starts and stops the pump.
    access: rw
    refreshes: [state]
  reference:
    table: holding
    offset: 0
    type: uint16
    label: Reference
    help: Where the flow set point comes from.
    enum: {0: demand, 1: fixed}
    class: config
    access: rw
    refreshes: [flow_setpoint]
  fixed_flow:
    table: holding
    offset: 1
    type: uint16
    scale: 0.1
    label: Fixed flow
    help: The set point while the reference is fixed.
    unit: m3/h
    min: 10
    max: 56
    class: config
    access: rw
    refreshes: [flow_setpoint]
  ramp_time:
    table: holding
    offset: 2
    type: uint16
    scale: 0.1
    label: Ramp time
    help: The time constant with which the speed follows.
    unit: s
    min: 0.5
    max: 30
    class: config
    access: rw
    read_only: {when: running, why: the motor is running}
menus:
  operation: {label: Operation, items: [running, state, speed, frequency, flow_setpoint]}
  setup: {label: Set-up, items: [reference, fixed_flow, ramp_time]}
  condition: {label: Condition, items: [alarms, motor_temperature, remote]}
