"""The commands of HHEd's edit scripts."""
