"""Count where an unchanged program draws its randomness, or feed it from a bit source."""
