"""VTK's formats, read and written by VTK itself."""
