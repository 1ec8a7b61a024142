# umbus: begin
# Makes `import umbus` work where main.py does not run, as under mpremote.
try:
    __import__("umbus_loader").mount()
except Exception as error:  # or main.py would not start
    print("umbus:", error)
# umbus: end
