"""The verdict on any answer, as data. `report/` alone puts it into words."""
