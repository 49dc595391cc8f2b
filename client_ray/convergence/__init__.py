"""The stages of the verdict. Each asks one question; `criteria` holds all their limits."""
