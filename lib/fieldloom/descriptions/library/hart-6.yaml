model: HART 6 device
extends: hart-5

parameters:
  long_tag:
    type: latin1
    length: 32
    label: Long tag
    class: config
    access: rw
    individual: true
  poll_address:
    type: uint8
    label: Poll address
    help: After a restart, a channel finds the device only at one of its poll_addresses.
    max: 63
    class: config
    poll: never
    access: rw
    individual: true
  loop_current_mode:
    type: uint8
    label: Loop current mode
    help: When off, as on a multidrop line, the current stays at its minimum.
    enum: {0: "off", 1: "on"}
    class: config
    poll: never
    access: rw

commands:
  read_long_tag: {number: 20, reply: [long_tag]}
  write_long_tag: {number: 22, request: [long_tag]}
  read_loop_configuration: {number: 7, reply: [poll_address, loop_current_mode]}
  write_loop_configuration:
    number: 6
    request: [poll_address, loop_current_mode]
    codes: {2: the poll address is not valid, 12: the loop current mode is not valid}

menus:
  identification:
    items: [tag, long_tag, descriptor, message, date, assembly_number, revision, sensor]
  communication:
    label: Communication
    items: [poll_address, loop_current_mode]
