"""What a user decides by: the journal, alerts, peaks and limits, scenarios, and savings."""
