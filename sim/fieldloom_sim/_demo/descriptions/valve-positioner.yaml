model: Sample Valve Works P7 positioner
extends: hart-7
match: {manufacturer: 241, device_type: 0xF101}
picture: valve
help: A pneumatic positioner with a process controller of its own.

parameters:
  pv: {label: Demand}
  sv: {label: Position}
  tv: {label: Actuator pressure}
  qv: {label: Housing temperature}

blocks:
  travel:
    type: input
    label: Travel sensor
    parameters:
      position: {type: float32, label: Stem position, unit: "%"}
      strokes:
        type: float32
        label: Accumulated travel
        help: In full strokes, since the last overhaul.
        poll: 10s
  ao:
    type: output
    label: Valve output
    parameters:
      mode:
        type: uint8
        label: Mode
        help: In auto the controller moves the valve. Out of service, the valve stays where it is.
        enum: {0: auto, 1: manual, 2: out of service}
        class: config
        access: rw
        refreshes: [setpoint]
        status:
          values:
            manual: {health: ok, text: The valve is in manual}
            out of service: {health: function_check, text: The valve is out of service}
      setpoint:
        type: float32
        label: Wanted position
        unit: "%"
        access: rw
        min: [0, limits.lower]
        max: [100, limits.upper]
        read_only: {when: mode != "manual", why: the block is not in manual}
      limits:
        label: Travel limits
        type: float32
        unit: "%"
        class: config
        access: rw
        refreshes: [setpoint]
        members:
          lower: {label: Lower limit, min: 0, max: [100, upper]}
          upper: {label: Upper limit, min: [0, lower], max: 100}
      curve:
        label: Characteristic
        help: The position for a controller output of 0, 25, 50, 75 and 100 %.
        count: 5
        type: float32
        unit: "%"
        min: 0
        max: 100
        class: config
        access: rw
        read_only: {when: mode != "out of service", why: the block is in service}
  pid:
    type: control
    label: Process controller
    parameters:
      unit: {type: unit, label: Process unit, class: config, individual: true}
      measurement: {type: float32, label: Measurement, unit_from: unit}
      output: {type: float32, label: Output, unit: "%"}
      setpoint:
        type: float32
        label: Set point
        unit_from: unit
        min: 10
        max: 95
        class: config
        access: rw
      tuning:
        label: Tuning
        type: float32
        class: config
        access: rw
        members:
          gain:
            label: Gain
            min: 0.05
            max: 20
            pre_edit:
              - check: new_value <= 4 * old_value or ao.mode != "auto"
                otherwise: In auto, raise the gain by at most four times at once.
          reset: {label: Reset time, unit: s, min: 1, max: 3600}

write_as_one: [ao.limits, pid.tuning]

commands:
  read_process: {number: 128, reads: true, reply: [travel.position, ao.setpoint, pid.measurement, pid.output]}
  write_position: {number: 129, request: [ao.setpoint], codes: {16: the block is not in manual}}
  read_valve: {number: 130, reads: true, reply: [ao.mode, ao.limits]}
  write_mode: {number: 131, request: [ao.mode]}
  write_limits: {number: 132, request: [ao.limits]}
  read_curve: {number: 133, reads: true, reply: [ao.curve]}
  write_curve_point:
    number: 134
    each: ao.curve
    request: [{index: uint8}, ao.curve]
    codes: {16: the block is in service}
  read_controller: {number: 135, reads: true, reply: [pid.unit, pid.setpoint, pid.tuning]}
  write_setpoint: {number: 136, request: [pid.setpoint]}
  write_tuning: {number: 137, request: [pid.tuning]}
  read_strokes: {number: 138, reads: true, reply: [travel.strokes]}
  reset_strokes: {number: 139, refreshes: [travel.strokes]}

more_status:
  0.0: {health: failure, text: The air supply has failed}
  0.1: {health: out_of_spec, text: The valve is slow to follow its demand}
  0.2: {health: maintenance, text: The friction of the packing is high}

methods:
  stroke_test:
    label: Partial stroke test
    help: Moves the valve a little and back, to show that it is not stuck.
    steps:
      - confirm: The valve will leave control and move. Is that safe?
      - set: {old_mode: ao.mode}
      - write: {ao.mode: manual}
      - read: ao.setpoint
      - set: {start: ao.setpoint}
      - {ask: step, text: "How far should it open?", unit: "%", min: 2, max: "min(20, ao.limits.upper - start)", default: 5}
      - write: {ao.setpoint: start + step}
      - wait_until: abs(travel.position - ao.setpoint) < 0.5
        limit: 30s
        text: The valve is moving.
        otherwise: The valve is stuck at {round(travel.position, 1)} %.
      - message: The valve moved from {round(start, 1)} % to {round(travel.position, 1)} %.
    cleanup:
      - if: known(start)
        then:
          - write: {ao.setpoint: start}
      - if: known(old_mode)
        then:
          - write: {ao.mode: old_mode}
  after_overhaul:
    label: Reset the accumulated travel
    steps:
      - confirm: The valve has travelled {round(travel.strokes)} strokes. Start again from 0?
      - send: reset_strokes

menus:
  valve:
    label: Valve
    items: [ao.mode, ao.setpoint, travel.position, ao.limits, ao.curve]
  control:
    label: Control
    items: [pid.measurement, pid.setpoint, pid.output, pid.tuning]
  service:
    items: [stroke_test, self_test, loop_test, travel.strokes, after_overhaul]
