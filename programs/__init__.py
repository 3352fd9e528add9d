"""The programs that come with the engine."""
