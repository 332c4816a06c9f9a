"""What a user passes, checked: columns and settings."""
