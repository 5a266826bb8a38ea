model: Notional Drives VS11 variable-speed drive
protocol: modbus
parameters:
  speed:             {table: input, offset: 0, type: uint16, unit: rpm, no_value: [0xFFFF]}
  frequency:         {table: input, offset: 1, type: uint16, scale: 0.01, unit: Hz, no_value: [0xFFFF]}
  flow_setpoint:     {table: input, offset: 2, type: int16, scale: 0.01, unit: m3/h, no_value: [0x8000]}
  motor_temperature: {table: input, offset: 3, type: int16, scale: 0.1, unit: degC, no_value: [0x8000]}
  state:
    table: input
    offset: 4
    type: uint16
    bit: 0-3
    enum: {0: stopped, 1: accelerating, 2: at speed, 3: slowing}
  remote:            {table: input, offset: 4, type: bool, bit: 9}
  running:           {table: coil, offset: 0, type: bool}
