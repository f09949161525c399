"""What is read off the draws: candidates, maps, regions, scores and checks."""
