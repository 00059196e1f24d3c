"""The label that every result from generated data carries."""

GENERATED_NOTICE = "Generated data: these results say nothing about the real world."
