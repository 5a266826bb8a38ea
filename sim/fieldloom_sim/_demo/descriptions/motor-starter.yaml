model: Notional Drives MS2 motor starter
protocol: modbus
parameters:
  running: {table: coil, offset: 0, type: bool}
  tripped: {table: discrete, offset: 0, type: bool}
  current: {table: input, offset: 0, type: uint16, scale: 0.01, unit: A, no_value: [0xFFFF]}
  voltage: {table: input, offset: 1, type: uint16, scale: 0.1, unit: V, no_value: [0xFFFF]}
  starts:  {table: input, offset: 2, type: uint32, order: BADC}
