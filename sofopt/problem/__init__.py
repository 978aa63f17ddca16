"""What the user asks for: immutable, validated and free of CasADi."""
