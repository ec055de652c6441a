"""Which alarms belong to one incident."""
