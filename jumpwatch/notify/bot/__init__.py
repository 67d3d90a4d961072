"""The Telegram bot, which answers commands in the chats that alerts go to."""
