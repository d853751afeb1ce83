"""What to tell a user whose plant is refuted, or whose search found nothing."""
