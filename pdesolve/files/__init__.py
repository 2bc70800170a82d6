"""Problem files, saved solutions and exports."""
