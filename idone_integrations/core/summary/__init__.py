"""What a study has shown: the advice, its odds, and the numbers that plots draw."""
