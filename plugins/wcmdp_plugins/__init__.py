"""The problem families that come with wcmdp. They use only its public interface."""
