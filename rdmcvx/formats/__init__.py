"""Files: problems, FCIDUMP, SDPA and stored results."""
