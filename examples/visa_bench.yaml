# The simulated instruments of visa_driver.py, for pyvisa-sim.
spec: "1.1"
devices:
  source:
    eom: &lines
      GPIB INSTR: {q: "\n", r: "\n"}
    error: &errors
      error_queue:
        - {q: "SYST:ERR?", default: '0,"No error"', command_error: '-100,"Command error"'}
    dialogues: &done
      - {q: "*OPC?", r: "1"}
    properties:
      output:
        default: 0
        getter: {q: "OUTP?", r: "{:d}"}
        setter: {q: "OUTP {:d}"}
        specs: {type: int, valid: [0, 1]}
    channels:
      heaters:
        ids: [1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12]
        can_select: True
        properties:
          volts:
            default: 0.0
            getter: {q: "SOUR{ch_id}:VOLT?", r: "{:.5f}"}
            setter: {q: "SOUR{ch_id}:VOLT {:f}"}
            specs: {type: float, min: 0, max: 12}
  switch:
    eom: *lines
    error: *errors
    dialogues: *done
    properties:
      route:
        default: 1
        getter: {q: "ROUT:CLOS?", r: "{:d}"}
        setter: {q: "ROUT:CLOS {:d}"}
        specs: {type: int, min: 1, max: 4}
  meter:
    eom: *lines
    error: *errors
    properties:
      powers:
        default: "0,0,0,0"
        getter: {q: "READ:POW:ALL?", r: "{:s}"}
        setter: {q: "SIM:POW {:s}"}
        specs: {type: str}
resources:
  GPIB0::1::INSTR: {device: source}
  GPIB0::2::INSTR: {device: switch}
  GPIB0::3::INSTR: {device: meter}
