model: Example Instruments RL7 radar
extends: hart-7
match: {manufacturer: 240, device_type: 0xF002}
parameters:
  pv: {label: Level}
  sv: {label: Distance}
  tv: {label: Volume}
  qv: {label: Housing temperature}
more_status:
  0.0: {health: failure, text: The echo is lost}
  0.1: {health: out_of_spec, text: The level is too near the antenna}
  0.2: {health: maintenance, text: The antenna is dirty}
