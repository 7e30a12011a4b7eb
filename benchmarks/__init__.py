"""Speed, memory and long validations. Run each as `python -m benchmarks.NAME`."""
