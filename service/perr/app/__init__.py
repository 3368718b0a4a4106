"""What only a server needs: submitting and running jobs, exports and settings."""
