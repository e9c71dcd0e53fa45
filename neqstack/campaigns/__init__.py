"""CODOD and VACOD: schedules, runs, and the study of their bias."""
