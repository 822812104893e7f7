"""What users type and save: study files, problem names and tables of designs."""
