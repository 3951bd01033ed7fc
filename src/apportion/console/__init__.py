"""What all commands share: flags, printing and output files."""
