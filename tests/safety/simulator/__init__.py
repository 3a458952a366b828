"""A simulator in which one seed chooses the settings, the calls, the schedule and the faults.

`scheduler` decides which thread runs, `faults` what goes wrong, `calls` what the program does, and
`history` what the store may then show. `run` puts them together around the real engine.
"""
