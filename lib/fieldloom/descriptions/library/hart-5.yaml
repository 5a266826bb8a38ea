model: HART 5 device
protocol: hart
help: The universal and common-practice commands, which need no knowledge of the model.
picture: transmitter

read_only:
  - {when: write_protect == "on", why: the device is write-protected}

parameters:
  pv: {type: float32, label: Primary variable}
  sv: {type: float32, label: Secondary variable}
  tv: {type: float32, label: Tertiary variable}
  qv: {type: float32, label: Quaternary variable}
  loop_current: {type: float32, label: Loop current, unit: mA}

  tag:
    type: packed_ascii
    length: 8
    label: Tag
    help: Kept in upper case.
    class: config
    access: rw
    individual: true
  descriptor:
    type: packed_ascii
    length: 16
    label: Descriptor
    help: Free text, kept in upper case.
    class: config
    access: rw
  message:
    type: packed_ascii
    length: 32
    label: Message
    help: Free text, kept in upper case.
    class: config
    access: rw
  date:
    type: date
    label: Date
    help: Any date that the plant wants to keep in the device, such as that of its last calibration.
    class: config
    access: rw
    individual: true

  upper_range: &range_end
    type: float32
    label: Upper range value
    help: The primary variable at 20 mA.
    unit_from: range_unit
    class: config
    access: rw
    # A device with no limits gives none, or zeros. Limits in another unit cannot be compared.
    min: sensor.lower_limit if sensor.unit == range_unit and sensor.lower_limit < sensor.upper_limit else none
    max: sensor.upper_limit if sensor.unit == range_unit and sensor.lower_limit < sensor.upper_limit else none
  lower_range:
    <<: *range_end
    label: Lower range value
    help: The primary variable at 4 mA.
  damping:
    type: float32
    label: Damping
    help: The time constant of the primary variable's filter.
    unit: s
    min: 0
    class: config
    access: rw
  range_unit:
    type: unit
    label: Unit
    help: The unit of the primary variable and its range. The device converts the range to a new one.
    class: config
    access: rw
    refreshes: [pv, sensor]
  transfer_function:
    type: uint8
    label: Transfer function
    enum: {0: linear, 1: square root, 250: not used, 251: none}
    class: config
  alarm_direction:
    type: uint8
    label: Alarm direction
    help: Where the loop current goes when the device fails.
    enum: {0: high, 1: low, 239: hold, 250: not used, 251: none}
    class: config
  write_protect:
    type: uint8
    label: Write protection
    enum: {0: "off", 1: "on", 250: not used, 251: none}
    class: config

  # Each further command would cost a loop half a second, so these are read on demand.
  sensor:
    label: Sensor
    class: config
    poll: never
    members:
      serial_number: {type: uint24, label: Sensor serial number, individual: true}
      unit: {type: unit, label: Sensor unit}
      upper_limit: {type: float32, label: Upper sensor limit, unit_from: unit}
      lower_limit: {type: float32, label: Lower sensor limit, unit_from: unit}
      minimum_span: {type: float32, label: Minimum span, unit_from: unit}
  assembly_number:
    type: uint24
    label: Final assembly number
    class: config
    poll: never
    access: rw
    individual: true
  revision:
    label: Revisions
    type: uint8
    class: config
    poll: never
    individual: true
    members:
      hart: {label: HART revision}
      device: {label: Device revision}
      software: {label: Software revision}
      hardware: {label: Hardware revision, bit: 3-7}

write_as_one:
  - [upper_range, lower_range]

commands:
  read_identity:
    number: 0
    reply: [{skip: 4}, revision]
  read_variables:
    number: 3
    reply: [loop_current, {unit_of: pv}, pv, {unit_of: sv}, sv, {unit_of: tv}, tv, {unit_of: qv}, qv]
  read_tag: {number: 13, reply: [tag, descriptor, date]}
  read_message: {number: 12, reply: [message]}
  read_sensor: {number: 14, reply: [sensor]}
  read_output:
    number: 15
    reply: [alarm_direction, transfer_function, range_unit, upper_range, lower_range, damping, write_protect]
  read_assembly_number: {number: 16, reply: [assembly_number]}
  read_more_status: {number: 48}

  write_message: {number: 17, request: [message]}
  write_tag: {number: 18, request: [tag, descriptor, date], codes: {9: the date is not valid}}
  write_assembly_number: {number: 19, request: [assembly_number]}
  write_damping:
    number: 34
    request: [damping]
    codes: {8: the device took the nearest value that it can}
  write_range:
    number: 35
    # The unit here is only that of the two values. Command 44 changes the device's.
    request: [{keep: range_unit}, upper_range, lower_range]
    codes:
      8: the device took the nearest value that it can
      9: the lower range value is too high
      10: the lower range value is too low
      11: the upper range value is too high
      12: the upper range value is too low
      13: both range values are outside the sensor's limits
      14: the span is too small for full accuracy
      29: the span is not valid
  write_unit:
    number: 44
    request: [range_unit]
    codes: {2: the device does not have this unit}

  fix_current:
    number: 40
    request: [{argument: milliamps, type: float32}]
    reply: [{result: fixed_milliamps, type: float32}]
    codes: {11: "the loop current is switched off, as on a multidrop line"}
  self_test: {number: 41}
  zero_pv:
    number: 43
    codes: {9: the applied process is too high, 10: the applied process is too low}
    refreshes: [pv]
  trim_current_zero: &trim
    number: 45
    request: [{argument: milliamps, type: float32}]
    codes:
      9: the loop current is not fixed at the right value
      11: the loop current is switched off, as on a multidrop line
  trim_current_gain: {<<: *trim, number: 46}

methods:
  loop_test:
    label: Loop test
    help: Fixes the loop current at values of your choice, to check the wiring and what reads it.
    steps:
      - confirm: The current will stop following the process. Is the loop in manual, with its alarms and trips seen to?
      - repeat: 100
        steps:
          - {ask: milliamps, text: "Which current should the device send?", unit: mA, min: 3.5, max: 23, default: 12}
          - set: {fixed: true}
          - {send: fix_current, with: {milliamps: milliamps}}
          - ask: next
            text: The current is fixed at {fixed_milliamps} mA. Check it at the receiver.
            choices: [another value, finish]
        until: next == "finish"
        otherwise: The test has reached its limit of 100 values.
    cleanup: &release_current
      - if: known(fixed)
        then:
          - {send: fix_current, with: {milliamps: 0}}
          - message: The current follows the process again. The loop can go back to automatic.

  zero_trim:
    label: Zero trim
    help: Makes the device read zero for what its sensor has now, as after mounting it in another position.
    steps:
      - confirm: This changes the sensor's calibration. Is the loop in manual?
      - confirm: Apply zero to the sensor, for example by equalising it, and let it settle. Is zero applied?
      - read: pv
      - set: {before: pv}
      - confirm: The device reads {before} {range_unit}. Make this its zero?
      - send: zero_pv
      - {wait: 2s, text: Letting the reading settle.}
      - read: pv
      - message: The device read {before} and now reads {pv} {range_unit}. Put the sensor back in service.

  current_trim:
    label: Current trim
    help: Matches the device's 4 mA and 20 mA to a reference meter in the loop.
    steps:
      - confirm: The current will stop following the process. Is the loop in manual, with a reference meter in series?
      - set: {fixed: true}
      - {send: fix_current, with: {milliamps: 4}}
      - repeat: 5
        steps:
          - {ask: measured, text: "The device is sending 4 mA. What does the meter read?", unit: mA, min: 3, max: 5}
          - {send: trim_current_zero, with: {milliamps: measured}}
          - {ask: agrees, text: "Does the meter now read 4 mA?", type: bool}
        until: agrees
        otherwise: The 4 mA point is still off after five trims. Check the meter and the loop's supply.
      - {send: fix_current, with: {milliamps: 20}}
      - repeat: 5
        steps:
          - {ask: measured, text: "The device is sending 20 mA. What does the meter read?", unit: mA, min: 18, max: 22}
          - {send: trim_current_gain, with: {milliamps: measured}}
          - {ask: agrees, text: "Does the meter now read 20 mA?", type: bool}
        until: agrees
        otherwise: The 20 mA point is still off after five trims. Check the meter and the loop's supply.
      - message: The current is trimmed.
    cleanup: *release_current

  re_range:
    label: Re-range
    help: Sets the values of the primary variable that give 4 mA and 20 mA.
    steps:
      - confirm: The current will jump to suit the new range. Is the loop in manual?
      - {ask: lower, text: "Which value should give 4 mA?", unit: "{range_unit}", default: lower_range}
      - {ask: upper, text: "Which value should give 20 mA?", unit: "{range_unit}", default: upper_range}
      - {check: upper != lower, otherwise: The two ends of the range must differ.}
      - confirm: Change the range from {lower_range} to {upper_range} {range_unit} into {lower} to {upper}?
      - write: {lower_range: lower, upper_range: upper}
      - message: The range is now {lower_range} to {upper_range} {range_unit}. Give the receiver the same one.

  self_test:
    label: Self-test
    help: Has the device test itself, and reports what it finds.
    steps:
      - confirm: Some devices hold their output during the test. Is the loop in manual?
      - send: self_test
      - {wait: 2s, text: The device is testing itself.}
      # A device answers busy until it has finished. One without command 48 still sends its status.
      - repeat: 30
        steps:
          - {send: read_more_status, may_fail: true}
          - {if: response_code == 32, then: [{wait: 2s}]}
        until: response_code != 32
        otherwise: The device has not finished its test after a minute.
      - {check: known(device_status), otherwise: "The request for the result was damaged on its way. Run the test again."}
      - check: not bit(device_status, 7)
        otherwise: The self-test failed. The device reports a malfunction, and its status says more.
      - if: bit(device_status, 4)
        then:
          - message: The device reports no malfunction, but has more to say. Look at its status.
        else:
          - message: The self-test passed.

menus:
  process:
    label: Process
    items: [pv, sv, tv, qv, loop_current]
  setup:
    label: Set-up
    items:
      - {label: Range, items: [range_unit, lower_range, upper_range, damping, transfer_function, re_range]}
      - {label: Output, items: [alarm_direction, write_protect]}
  identification:
    label: Identification
    items: [tag, descriptor, message, date, assembly_number, revision, sensor]
  service:
    label: Service
    items: [loop_test, self_test, {label: Calibration, items: [zero_trim, current_trim]}]
