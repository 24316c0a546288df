"""What every layer uses: array types, and checks of users' arguments."""
