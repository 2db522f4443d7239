"""The check of a finished circuit against its program. It shares no code with lowering, joining or routing."""
