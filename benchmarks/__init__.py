"""Speed, memory and calibration. `python -m benchmarks` measures them; no test times anything."""
