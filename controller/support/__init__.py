"""What every room needs: errors, quantities as arguments, signals, and files."""
