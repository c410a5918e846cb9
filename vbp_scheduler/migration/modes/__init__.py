"""What a plan is asked to do. Each mode combines the searches and programs in its own way."""
