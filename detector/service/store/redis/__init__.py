"""The store on Redis, which any number of workers share."""
