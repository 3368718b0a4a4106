"""What a result says beside its estimates."""
