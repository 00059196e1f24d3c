"""What each meter used, beside what its baseline expects in the weather that came."""
