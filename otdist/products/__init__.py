"""What a job makes."""
