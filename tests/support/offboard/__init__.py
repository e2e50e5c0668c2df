"""Programs that were written for PX4. Each flies either it or us, and prints what it saw as JSON."""
