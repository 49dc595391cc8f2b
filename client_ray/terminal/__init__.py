"""What is printed, by the commands and by `client_ray.run` alike."""
