from afscope_dashboard.server import main

if __name__ == "__main__":
    main()
