"""Simulated plants and processes.

- `water`: the water plant, built from water_physics and water_faults
- `processes`: the papers' simulations
- `stages`: the three-stage process among them
- `csv_output`: writes a simulation as exports
- `paced`: the water plant as it runs, which `opcua_output` serves and `mqtt_output` publishes
"""
